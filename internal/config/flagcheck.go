package config

import (
	"errors"
	"fmt"
	"regexp"
)

var (
	leadingFlag = regexp.MustCompile(`^--?[A-Za-z]`)
	innerFlag   = regexp.MustCompile(`\s--?[A-Za-z]`)
)

// checkArguments refuses what an unset variable in a script makes of a command line: an empty
// argument, or a flag that takes the next one for its argument.
func (o *overlay) checkArguments() error {
	for _, known := range flagTable {
		mayHaveSpaces := known.argument == "file" || known.argument == "options"
		for _, argument := range o.given[known.long] {
			if leadingFlag.MatchString(argument) || !mayHaveSpaces && innerFlag.MatchString(argument) {
				return fmt.Errorf("%s: its argument %q has another flag in it, which would be lost; give each flag its own value", known.name(), argument)
			}
		}
	}
	switch {
	case o.has("user") && o.last("user") == "":
		return errors.New("-u: is empty, so root would stay root; name a user, or leave it out")
	case o.has("listen") && len(split(o.given["listen"], ",;")) == 0:
		return errors.New("-l: is empty, so it would not limit who can connect; name an address, or leave it out")
	}
	return nil
}
