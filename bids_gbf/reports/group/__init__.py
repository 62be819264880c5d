"""The group report, drawn from the files in OUTPUT_DIR/group alone."""
