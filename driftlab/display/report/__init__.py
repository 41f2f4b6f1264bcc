"""report.html: one page of plots that needs no network and no scripts."""
