//go:build !amd64 || purego

package decode

const hasArithmeticKernels = false

// With hasArithmeticKernels false, nothing calls these.

func omniceColourAsm(*omniceFrame, []byte, *parseTables) int { panic("unreachable") }
func omniceGrayAsm(*omniceFrame, []byte, *parseTables) int   { panic("unreachable") }
func nogatechRowAsm(_, _ []byte, _, _ int, _, _ uint64) int  { panic("unreachable") }
func indexFFAsm([]byte) int                                  { panic("unreachable") }
func rgbaAsm(_, _, _, _ []byte, _ uint, _ *matrix)           { panic("unreachable") }
func bayerPairsAsm(_, _, _, _ []byte, _ bool)                { panic("unreachable") }
func bayerPairs16Asm(_, _, _, _ []byte, _, _, _ bool)        { panic("unreachable") }
func adaptAsm(_, _, _, _, _, _, _ []byte)                    { panic("unreachable") }
