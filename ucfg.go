package fieldgrab

func ucfgDriver() driver { return driver{name: "ucfg"} }
