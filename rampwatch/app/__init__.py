"""What joins the service to its page, and to a simulated plant."""
