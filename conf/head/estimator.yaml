# Any scikit-learn classifier: head.estimator._target_=sklearn.svm.SVC, and +head.estimator.C=10 for its options.
_target_: hsi_lightning.heads.Estimator
estimator:
  _target_: ???
