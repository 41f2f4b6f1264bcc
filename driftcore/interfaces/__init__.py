"""What estimators and sources implement, and the records that pass between them."""
