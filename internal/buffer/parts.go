package buffer

// Scatter copies data into the start of some parts, and returns the rest of them. It changes the list.
func Scatter(parts [][]byte, data []byte) [][]byte {
	for len(data) > 0 {
		n := copy(parts[0], data)
		if data, parts[0] = data[n:], parts[0][n:]; len(parts[0]) == 0 {
			parts = parts[1:]
		}
	}
	return parts
}

// Gather copies as much of some parts as there is room for.
func Gather(room []byte, parts [][]byte) {
	for _, part := range parts {
		room = room[copy(room, part):]
	}
}
