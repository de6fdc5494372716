//go:build !purego

// NEON twins of the loops that mostly move bytes. avo knows only amd64, so these
// are written by hand.

#include "textflag.h"

// A row kernel keeps its position in R10, and the position of its last step in
// R11. That step may overlap the one before, so that it ends with the row.
#define BEGIN(step) \
	SUB  $step, R11; \
	MOVD ZR, R10

#define REPEAT(step, loop) \
	CMP  R11, R10;          \
	ADD  $step, R10, R12;   \
	BEQ  4(PC);             \
	CMP  R11, R12;          \
	CSEL LT, R12, R11, R10; \
	B    loop

// MEAN sets a to (a+b+1)/2 in each byte, as (a|b) - (a^b)/2. It uses V31.
#define MEAN(a, b) \
	VEOR  a, b, V31.B16;        \
	VORR  a, b, a;              \
	VUSHR $1, V31.B16, V31.B16; \
	VSUB  V31.B16, a, a

// LOAD422 loads 32 pixels of the row src: the luma of the even and odd pixels
// into y0 and y1, and the chroma into c0 and c1. R9 says whether luma comes first.
#define LOAD422(src, y0, y1, c0, c1) \
	ADD  R10<<1, src, R12;                            \
	VLD4 (R12), [V16.B16, V17.B16, V18.B16, V19.B16]; \
	CBZ  R9, 6(PC);                                   \
	VMOV V16.B16, y0;                                 \
	VMOV V17.B16, c0;                                 \
	VMOV V18.B16, y1;                                 \
	VMOV V19.B16, c1;                                 \
	B    5(PC);                                       \
	VMOV V16.B16, c0;                                 \
	VMOV V17.B16, y0;                                 \
	VMOV V18.B16, c1;                                 \
	VMOV V19.B16, y1

// func unpadAsm(dst, payload []byte) int
TEXT ·unpadAsm(SB), NOSPLIT, $0-56
	MOVD dst_base+0(FP), R0
	MOVD payload_base+24(FP), R1
	MOVD payload_len+32(FP), R2
	MOVD R0, R3
	CBZ  R2, done

loop:
	// Every group is stored, and the next one overwrites it if it was padding.
	VLD1.P 32(R1), [V0.B16, V1.B16]
	VST1   [V0.B16, V1.B16], (R3)
	VORR   V0.B16, V1.B16, V0.B16
	VMOV   V0.D[0], R4
	VMOV   V0.D[1], R5
	ORR    R4, R5
	ADD    $32, R3, R6
	CMP    $0, R5
	CSEL   NE, R6, R3, R3
	SUBS   $32, R2
	BNE    loop

done:
	SUB  R0, R3
	MOVD R3, ret+48(FP)
	RET

// func split422Asm(y, c0, c1, src []byte, lumaFirst bool)
TEXT ·split422Asm(SB), NOSPLIT, $0-97
	MOVD  y_base+0(FP), R0
	MOVD  y_len+8(FP), R11
	MOVD  c0_base+24(FP), R1
	MOVD  c1_base+48(FP), R2
	MOVD  src_base+72(FP), R3
	MOVBU lumaFirst+96(FP), R9
	BEGIN(32)

loop:
	LOAD422(R3, V0.B16, V1.B16, V2.B16, V3.B16)
	ADD  R10, R0, R12
	VST2 [V0.B16, V1.B16], (R12)
	ADD  R10>>1, R1, R12
	VST1 [V2.B16], (R12)
	ADD  R10>>1, R2, R12
	VST1 [V3.B16], (R12)
	REPEAT(32, loop)
	RET

// func split420Asm(y0, y1, c0, c1, src []byte, lumaFirst bool)
TEXT ·split420Asm(SB), NOSPLIT, $0-121
	MOVD  y0_base+0(FP), R0
	MOVD  y0_len+8(FP), R11
	MOVD  y1_base+24(FP), R4
	MOVD  c0_base+48(FP), R1
	MOVD  c1_base+72(FP), R2
	MOVD  src_base+96(FP), R3
	MOVBU lumaFirst+120(FP), R9
	ADD   R11<<1, R3, R5
	BEGIN(32)

loop:
	LOAD422(R3, V0.B16, V1.B16, V2.B16, V3.B16)
	LOAD422(R5, V4.B16, V5.B16, V6.B16, V7.B16)
	MEAN(V2.B16, V6.B16)
	MEAN(V3.B16, V7.B16)
	ADD  R10, R0, R12
	VST2 [V0.B16, V1.B16], (R12)
	ADD  R10, R4, R12
	VST2 [V4.B16, V5.B16], (R12)
	ADD  R10>>1, R1, R12
	VST1 [V2.B16], (R12)
	ADD  R10>>1, R2, R12
	VST1 [V3.B16], (R12)
	REPEAT(32, loop)
	RET

// func split411Asm(y, cb, cr, src []byte)
TEXT ·split411Asm(SB), NOSPLIT, $0-96
	MOVD y_base+0(FP), R0
	MOVD y_len+8(FP), R11
	MOVD cb_base+24(FP), R1
	MOVD cr_base+48(FP), R2
	MOVD src_base+72(FP), R3
	BEGIN(32)

loop:
	// In threes, the bytes are a chroma sample and two of luma.
	ADD   R10, R3, R12
	ADD   R10>>1, R12
	VLD3  (R12), [V0.B16, V1.B16, V2.B16]
	VUZP1 V0.B16, V0.B16, V3.B16
	VUZP2 V0.B16, V0.B16, V4.B16
	ADD   R10, R0, R12
	VST2  [V1.B16, V2.B16], (R12)
	ADD   R10>>2, R1, R12
	VST1  [V3.B8], (R12)
	ADD   R10>>2, R2, R12
	VST1  [V4.B8], (R12)
	REPEAT(32, loop)
	RET

// func split444Asm(y, cb, cr, src []byte)
TEXT ·split444Asm(SB), NOSPLIT, $0-96
	MOVD y_base+0(FP), R0
	MOVD y_len+8(FP), R11
	MOVD cb_base+24(FP), R1
	MOVD cr_base+48(FP), R2
	MOVD src_base+72(FP), R3
	BEGIN(16)

loop:
	ADD  R10, R3, R12
	ADD  R10<<1, R12
	VLD3 (R12), [V0.B16, V1.B16, V2.B16]
	ADD  R10, R1, R12
	VST1 [V0.B16], (R12)
	ADD  R10, R0, R12
	VST1 [V1.B16], (R12)
	ADD  R10, R2, R12
	VST1 [V2.B16], (R12)
	REPEAT(16, loop)
	RET

// func addAlphaAsm(dst, src []byte)
TEXT ·addAlphaAsm(SB), NOSPLIT, $0-48
	MOVD  dst_base+0(FP), R0
	MOVD  dst_len+8(FP), R11
	MOVD  src_base+24(FP), R1
	LSR   $2, R11
	VMOVI $255, V3.B16
	BEGIN(16)

loop:
	ADD  R10, R1, R12
	ADD  R10<<1, R12
	VLD3 (R12), [V0.B16, V1.B16, V2.B16]
	ADD  R10<<2, R0, R12
	VST4 [V0.B16, V1.B16, V2.B16, V3.B16], (R12)
	REPEAT(16, loop)
	RET

// func addAlpha16Asm(dst, src []byte, swap, signed bool)
TEXT ·addAlpha16Asm(SB), NOSPLIT, $0-50
	MOVD  dst_base+0(FP), R0
	MOVD  dst_len+8(FP), R11
	MOVD  src_base+24(FP), R1
	MOVBU swap+48(FP), R2
	MOVBU signed+49(FP), R3
	LSR   $3, R11
	LSL   $7, R3            // the sign bit of a big-endian sample
	VDUP  R3, V4.H8
	VMOVI $255, V3.B16
	BEGIN(8)

loop:
	ADD    R10<<1, R1, R12
	ADD    R10<<2, R12
	VLD3   (R12), [V0.H8, V1.H8, V2.H8]
	CBZ    R2, store
	VREV16 V0.B16, V0.B16
	VREV16 V1.B16, V1.B16
	VREV16 V2.B16, V2.B16

store:
	VEOR V4.B16, V0.B16, V0.B16
	VEOR V4.B16, V1.B16, V1.B16
	VEOR V4.B16, V2.B16, V2.B16
	ADD  R10<<3, R0, R12
	VST4 [V0.H8, V1.H8, V2.H8, V3.H8], (R12)
	REPEAT(8, loop)
	RET

// func copy16Asm(dst, src []byte, swap, signed bool)
TEXT ·copy16Asm(SB), NOSPLIT, $0-50
	MOVD  dst_base+0(FP), R0
	MOVD  dst_len+8(FP), R11
	MOVD  src_base+24(FP), R1
	MOVBU swap+48(FP), R2
	MOVBU signed+49(FP), R3
	LSL   $7, R3            // the sign bit of a big-endian sample
	VDUP  R3, V1.H8
	BEGIN(16)

loop:
	ADD    R10, R1, R12
	VLD1   (R12), [V0.B16]
	CBZ    R2, 2(PC)
	VREV16 V0.B16, V0.B16
	VEOR   V1.B16, V0.B16, V0.B16
	ADD    R10, R0, R12
	VST1   [V0.B16], (R12)
	REPEAT(16, loop)
	RET

// func averageAsm(dst, a, b []byte)
TEXT ·averageAsm(SB), NOSPLIT, $0-72
	MOVD dst_base+0(FP), R0
	MOVD dst_len+8(FP), R11
	MOVD a_base+24(FP), R1
	MOVD b_base+48(FP), R2
	BEGIN(16)

loop:
	ADD  R10, R1, R12
	VLD1 (R12), [V0.B16]
	ADD  R10, R2, R12
	VLD1 (R12), [V1.B16]
	MEAN(V0.B16, V1.B16)
	ADD  R10, R0, R12
	VST1 [V0.B16], (R12)
	REPEAT(16, loop)
	RET
