"""One cell's road: plan a run, judge it, run on."""
