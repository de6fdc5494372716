package main

import "github.com/spf13/cobra"

func (a *app) iidcCommand() *cobra.Command {
	return group("iidc", "What only this chip has")
}
