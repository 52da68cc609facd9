"""What happens to scores before they are ranked."""
