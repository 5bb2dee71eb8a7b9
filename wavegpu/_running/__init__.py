"""Running a planned shot: driving a back end, and turning what it holds into a result."""
