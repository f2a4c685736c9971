# @package _global_
defaults:
  - /split: count

data:
  name: botswana
