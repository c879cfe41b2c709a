"""The number of people with HIV, and TB rates among them."""
