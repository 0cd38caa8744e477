"""One module per experiment, each with ``draw(results)``: CSV in, figures out. No solver runs here."""
