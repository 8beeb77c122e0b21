// Package simulate has the replacement policies that the bench compares, nhcd's own among them. They
// hold keys and no values, so a million requests take a fraction of a second.
package simulate
