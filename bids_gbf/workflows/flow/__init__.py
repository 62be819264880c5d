"""The two commands of `gbf-tools flow`."""
