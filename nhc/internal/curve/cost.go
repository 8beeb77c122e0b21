//go:build !race

package curve

// dearness is what a unit of work takes of the credit.
const dearness = 1
