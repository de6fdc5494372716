package fieldgrab

func iidcDriver() driver { return driver{name: "iidc"} }
