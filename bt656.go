package fieldgrab

func bt656Driver() driver { return driver{name: "bt656"} }
