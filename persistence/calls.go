package persistence

import (
	"database/sql"

	"github.com/fxamacker/cbor/v2"
)

// PutCall stores the result of a call under its id. Made is an id of the broker's clock.
// The result is a plain struct, and must not change afterwards.
func (s *Store) PutCall(made int64, id string, result any) {
	s.enqueue(func(db *database) error {
		encoded, err := cbor.Marshal(result)
		if err != nil {
			return err
		}
		return db.exec(putCall, made, id, encoded)
	})
}

// Call reads the latest committed result under an id, and reports whether there is one.
func (s *Store) Call(id string, result any) (found bool, err error) {
	const query = "SELECT result FROM calls WHERE id = ? ORDER BY made DESC LIMIT 1"
	err = s.readers.each(query, []any{id}, func(rows *sql.Rows) error {
		found = true
		return scanEncoded(rows, result)
	})
	return found, err
}

// scanEncoded reads a row whose one column is CBOR.
func scanEncoded(rows *sql.Rows, value any) error {
	var encoded sql.RawBytes
	if err := rows.Scan(&encoded); err != nil {
		return err
	}
	return decoder.Unmarshal(encoded, value)
}

// DeleteCalls removes the results that were made before an id of the broker's clock.
func (s *Store) DeleteCalls(before int64) {
	s.enqueue(func(db *database) error { return db.exec(deleteCalls, before) })
}
