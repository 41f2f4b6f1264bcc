"""The three containers of ROS messages, each read as far as it is whole."""
