package fieldgrab

func usbvisionDriver() driver { return driver{name: "usbvision"} }
