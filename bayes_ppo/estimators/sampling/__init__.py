"""The posterior by NUTS, over every mode that has mass."""
