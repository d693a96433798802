"""`report.html`: one file that plays a result in a browser, offline."""
