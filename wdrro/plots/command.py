from wdrro.cli.plot import main  # noqa: F401
