package main

import "github.com/spf13/cobra"

func (a *app) bt656Command() *cobra.Command {
	return group("bt656", "What only this chip has")
}
