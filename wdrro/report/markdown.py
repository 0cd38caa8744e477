from wdrro.plots.markdown import markdown_table  # noqa: F401
