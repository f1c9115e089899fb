"""The self-contained HTML report. Only `write_report` methods import it, as it loads Jinja and Plotly."""
