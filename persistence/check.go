package persistence

import (
	"database/sql"
	"errors"
	"fmt"
)

// format returns the file's format, unless the file is another program's, too new, or damaged.
func (db *database) format() (int, error) {
	var format, application, tables int
	if err := db.value("SELECT count(*) FROM sqlite_schema", &tables); err != nil {
		return 0, err
	}
	if err := db.value("PRAGMA user_version", &format); err != nil {
		return 0, err
	}
	if err := db.value("PRAGMA application_id", &application); err != nil {
		return 0, err
	}
	if tables > 0 && application != applicationID {
		return 0, errors.New("it is the database of another program")
	}
	if format > len(migrations) {
		return 0, fmt.Errorf("it has format %d, and this xbroker reads up to %d; use a newer one",
			format, len(migrations))
	}
	if tables == 0 {
		return format, nil
	}
	return format, db.checkAllButContent()
}

// checkAllButContent checks each table apart from that of the messages, which may
// have gigabytes. Damage there shows when a message is read.
func (db *database) checkAllButContent() error {
	var tables []string
	const query = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'messages'"
	err := db.each(query, nil, func(rows *sql.Rows) error {
		var name string
		err := rows.Scan(&name)
		tables = append(tables, name)
		return err
	})
	if err != nil {
		return fmt.Errorf("it is damaged: %w", err)
	}
	for _, table := range tables {
		if err := db.check("SELECT quick_check FROM pragma_quick_check(?) LIMIT 1", table); err != nil {
			return err
		}
	}
	return nil
}

// checkAll checks the whole file, which reads all of it.
func (db *database) checkAll() error { return db.check("PRAGMA quick_check(1)") }

func (db *database) check(query string, args ...any) error {
	var verdict string
	if err := db.value(query, &verdict, args...); err != nil {
		return fmt.Errorf("it is damaged: %w", err)
	}
	if verdict != "ok" {
		return fmt.Errorf("it is damaged: %s", verdict)
	}
	return nil
}
