"""ROS messages to readings and back, for bags, recordings and live nodes alike."""
