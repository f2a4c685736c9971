_target_: hsi_lightning.heads.Estimator
estimator:
  _target_: sklearn.ensemble.RandomForestClassifier
  n_estimators: 100
  n_jobs: -1
