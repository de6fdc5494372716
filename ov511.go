package fieldgrab

func ov511Driver() driver { return driver{name: "ov511"} }
