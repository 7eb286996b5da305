"""Tables, charts and pages that compare finished runs."""
