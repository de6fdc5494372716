package main

import "github.com/spf13/cobra"

func (a *app) ucfgCommand() *cobra.Command {
	return group("ucfg", "What only this chip has")
}
