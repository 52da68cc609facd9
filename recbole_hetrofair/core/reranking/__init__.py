"""What happens to scores before they are ranked: further terms, their blend, and exposure prices."""
