"""`mkt explain`: the breakdown of an LMP or an ancillary service price, and the reasons for a resource's dispatch."""
