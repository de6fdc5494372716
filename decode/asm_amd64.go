//go:build !purego

package decode

import "golang.org/x/sys/cpu"

//go:generate go run -C _generate . -out ../asm_amd64.s -pkg decode

// useAssembly is a variable so that the tests can try both paths.
var useAssembly = cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2 && cpu.X86.HasPOPCNT

// hasArithmeticKernels is for the kernels below, which have no NEON twin.
const hasArithmeticKernels = true

// Each kernel is the twin of the Go code that calls it, and trusts that code to
// have checked every length.

//go:noescape
func omniceColourAsm(f *omniceFrame, data []byte, t *parseTables) (used int)

//go:noescape
func omniceGrayAsm(f *omniceFrame, data []byte, t *parseTables) (used int)

//go:noescape
func nogatechRowAsm(row, strip []byte, at, end int, coded, intra uint64) int

//go:noescape
func indexFFAsm(data []byte) int

//go:noescape
func rgbaAsm(dst, y, cb, cr []byte, shift uint, m *matrix)

//go:noescape
func bayerPairsAsm(dst, up, mid, down []byte, blue bool)

//go:noescape
func bayerPairs16Asm(dst, up, mid, down []byte, blue, swap, signed bool)

//go:noescape
func adaptAsm(dst, oldUp, old, oldDown, up, now, down []byte)
