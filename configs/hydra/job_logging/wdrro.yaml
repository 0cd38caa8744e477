# Hydra's default, with bare messages on the console, and a log file that can hold any path.
defaults:
  - default
  - _self_

formatters:
  bare:
    format: "%(message)s"
handlers:
  console:
    formatter: bare
  file:
    encoding: utf-8
    errors: backslashreplace
