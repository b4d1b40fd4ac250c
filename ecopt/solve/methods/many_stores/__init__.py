"""Many stores over many steps: an interior-point method whose linear algebra follows the order of time."""
