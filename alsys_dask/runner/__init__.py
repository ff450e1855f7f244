"""What joins the loop to a backend and a store."""
