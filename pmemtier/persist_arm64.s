#include "textflag.h"

// func writeBack(b []byte, toPersistence bool)
TEXT ·writeBack(SB), NOSPLIT, $0-25
	MOVD  b_base+0(FP), R0
	MOVD  b_len+8(FP), R1
	MOVBU toPersistence+24(FP), R2
	ADD   R0, R1
	AND   $~63, R0

next:
	CMP R1, R0
	BHS done
	CBZ R2, coherency
	DC  CVAP, R0
	B   advance

coherency:
	DC CVAC, R0

advance:
	ADD $64, R0
	B   next

done:
	DSB $15
	RET
