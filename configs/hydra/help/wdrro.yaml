app_name: wdrro run
header: Compute experiments and draw their figures. A stopped run resumes where it was.
footer: This is a Hydra app (https://hydra.cc); --hydra-help lists its flags.
template: |
  usage: ${hydra.help.app_name} experiment=NAME [KEY=VALUE ...] [--multirun] [--cfg job]

  ${hydra.help.header}

  keys:
    experiment=NAME       all, or one of those below
    experiment.KEY=VALUE  change a setting; --cfg job shows them
    profile=smoke         toy size
    output_dir=DIR        receives results/ and figures/ (default: here at the
                          paper's settings, otherwise a folder under outputs/)
    cache_dir=DIR         finished cells (default: .wdrro-cache in output_dir)
    workers=N             default: one per core

  $APP_CONFIG_GROUPS
  examples:
    wdrro run experiment=newsvendor
    wdrro run --multirun experiment=newsvendor experiment.p=1,2
    wdrro run --config-name results/newsvendor/config.yaml output_dir=again

  with the overrides given so far:
  $CONFIG
  ${hydra.help.footer}
