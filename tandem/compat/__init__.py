"""All that exists only for earlier releases: old names, old store keys and old formats."""
