//go:build race

package curve

// dearness is high, as the race detector would otherwise have the curves take most of the CPU.
const dearness = 100
