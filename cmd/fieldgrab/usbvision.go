package main

import "github.com/spf13/cobra"

func (a *app) usbvisionCommand() *cobra.Command {
	return group("usbvision", "What only this chip has")
}
