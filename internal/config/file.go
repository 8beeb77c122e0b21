package config

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"

	"go.yaml.in/yaml/v3"
)

// readYAML takes a file as editors save it, and refuses whatever viper would misread.
func (r *reading) readYAML(file []byte) error {
	text := decode(file)
	var document any
	err := checkDocuments(text)
	if err == nil {
		r.settings.SetConfigType("yaml")
		err = cmp.Or(r.settings.ReadConfig(strings.NewReader(text)), yaml.Unmarshal([]byte(text), &document))
	}
	if err == nil {
		r.inFile, err = flatten(document)
		return err
	}
	cause := strings.Join(strings.Fields(strings.TrimPrefix(err.Error(), "While parsing config: ")), " ")
	if strings.HasPrefix(cause, "line ") {
		return err
	}
	if err := findStrayCharacter(text); err != nil {
		return err
	}
	return fmt.Errorf("%s; correct the YAML", cause)
}

// decode returns UTF-8 with plain spaces and line ends. A byte of some code page becomes
// U+FFFD, which does no harm in a comment, and is refused in a value.
func decode(file []byte) string {
	text := strings.ToValidUTF8(string(file), "\uFFFD")
	// With or without a byte-order mark: the first character is ASCII in any configuration.
	if len(file) >= 2 && (file[0] == 0 || file[1] == 0 || file[0]&file[1] == 0xfe) {
		var order binary.ByteOrder = binary.LittleEndian
		if file[0] == 0 || file[0] == 0xfe {
			order = binary.BigEndian
		}
		units := make([]uint16, len(file)/2)
		_ = binary.Read(bytes.NewReader(file), order, units)               // there is enough
		text = strings.ReplaceAll(string(utf16.Decode(units)), "\x00", "") // which is all that UTF-32 adds
	}
	text = strings.NewReplacer("\uFEFF", "", "\u200B", "", "\u00A0", " ", "\r\n", "\n", "\r", "\n").Replace(text)
	return strings.TrimRight(text, "\x00\x1a") // what DOS and some copies end a file with
}

var tabIndent = regexp.MustCompile(`^ *\t\s*[^\s#]`)

// findStrayCharacter explains the errors that the YAML parser reports badly.
func findStrayCharacter(text string) error {
	for n, line := range strings.Split(text, "\n") {
		if tabIndent.MatchString(line) && !strings.HasPrefix(strings.TrimSpace(text), "{") {
			return fmt.Errorf("line %d is indented with a tab, which YAML forbids; use spaces", n+1)
		}
		if strings.HasPrefix(line, "```") {
			return fmt.Errorf("line %d is a Markdown fence; remove it", n+1)
		}
		if i := strings.IndexFunc(line, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }); i >= 0 {
			return fmt.Errorf("line %d has the control character %q; remove it", n+1, line[i])
		}
	}
	return nil
}

func checkDocuments(text string) error {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for n := 0; ; n++ {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch top := document.Content[0]; {
		case top.Tag == "!!null":
		case n > 0:
			return fmt.Errorf("line %d starts a second document, which would be ignored; remove the --- before it", top.Line)
		case top.Kind != yaml.MappingNode:
			return fmt.Errorf("line %d is not a key with a value; write lines such as \"threads: 4\"", top.Line)
		default:
			if err := checkNode(top); err != nil {
				return err
			}
		}
	}
}

var leadingZero = regexp.MustCompile(`^0[0-9]+$`)

func checkNode(node *yaml.Node) error {
	if node.Tag == "!!int" && leadingZero.MatchString(node.Value) {
		return fmt.Errorf("line %d has %s, which YAML takes for octal; remove the leading zero", node.Line, node.Value)
	}
	lines := make(map[string]int)
	for i, child := range node.Content {
		if key := strings.ToLower(child.Value); node.Kind == yaml.MappingNode && i%2 == 0 {
			if lines[key] != 0 {
				return fmt.Errorf("line %d sets %s again, after line %d; remove one of them", child.Line, key, lines[key])
			}
			lines[key] = child.Line
		}
		if err := checkNode(child); err != nil {
			return err
		}
	}
	return nil
}
