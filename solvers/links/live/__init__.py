"""The link `live`, in which a source is silent inside an interval that the receiver can set."""
