"""The look of tables and figures. These know nothing of how their numbers were made."""
