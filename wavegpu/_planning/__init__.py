"""Planning a shot: it puts the decisions of the layers below in order, shares them among shots, and reports them."""
