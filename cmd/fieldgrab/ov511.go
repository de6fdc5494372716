package main

import "github.com/spf13/cobra"

func (a *app) ov511Command() *cobra.Command {
	return group("ov511", "What only this chip has")
}
