package persistence

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

// database is the one connection that writes, with its prepared statements.
type database struct {
	conn       *sql.Conn
	statements map[string]*sql.Stmt
	// lastMessage is known to have a row, which spares writing its body once
	// for each queue. It is zero after any deletion or rollback.
	lastMessage int64
	// deleted has the ids of the messages that the latest transaction has deleted.
	deleted []int64
	// shrinkAt is when the file may next be shrunk.
	shrinkAt time.Time
	// If records is set, steps has what the open transaction has done.
	records bool
	steps   []step
}

func (db *database) prepared(query string) (*sql.Stmt, error) {
	if stmt, found := db.statements[query]; found {
		return stmt, nil
	}
	stmt, err := db.conn.PrepareContext(context.Background(), query)
	if err != nil {
		return nil, err
	}
	db.statements[query] = stmt
	return stmt, nil
}

// transact runs changes as one transaction.
func (db *database) transact(changes []change) error {
	db.deleted = nil
	err := db.tryTransaction(changes)
	db.steps = nil
	if err != nil {
		db.lastMessage = 0
		_, _ = db.run("ROLLBACK") // fails if SQLite has already rolled back
	}
	return err
}

func (db *database) tryTransaction(changes []change) error {
	if _, err := db.run("BEGIN IMMEDIATE"); err != nil {
		return err
	}
	for _, apply := range changes {
		if err := apply(db); err != nil {
			return err
		}
	}
	_, err := db.run("COMMIT")
	return err
}

// change runs a numbered statement, which replicas learn of, and reports whether it has touched a row.
func (db *database) change(which statement, args ...any) (bool, error) {
	if db.records {
		db.steps = append(db.steps, step{Statement: which, Args: args})
	}
	return db.run(statements[which], args...)
}

// run runs SQL on this file alone, and reports whether it has touched a row.
func (db *database) run(query string, args ...any) (bool, error) {
	stmt, err := db.prepared(query)
	if err != nil {
		return false, err
	}
	result, err := stmt.Exec(args...)
	if err != nil {
		return false, err
	}
	rows, err := result.RowsAffected()
	return rows > 0, err
}

// exec is change for a caller that does not care about the rows.
func (db *database) exec(which statement, args ...any) error {
	_, err := db.change(which, args...)
	return err
}

// each calls scan for every row of a query.
func (db *database) each(query string, args []any, scan func(*sql.Rows) error) error {
	stmt, err := db.prepared(query)
	if err != nil {
		return err
	}
	return eachRow(stmt, args, scan)
}

func eachRow(stmt *sql.Stmt, args []any, scan func(*sql.Rows) error) error {
	rows, err := stmt.Query(args...)
	if err != nil {
		return err
	}
	for err == nil && rows.Next() {
		err = scan(rows)
	}
	return errors.Join(err, rows.Err(), rows.Close())
}

// value reads a query's single value. Without a row, dst stays as it is.
func (db *database) value(query string, dst any, args ...any) error {
	return db.each(query, args, func(rows *sql.Rows) error { return rows.Scan(dst) })
}

// script runs several statements on this file alone.
func (db *database) script(statements string) error {
	_, err := db.conn.ExecContext(context.Background(), statements)
	return err
}

func (db *database) close() (err error) {
	for _, stmt := range db.statements {
		err = errors.Join(err, stmt.Close())
	}
	return errors.Join(err, db.conn.Close())
}

// counter reads a row of the table counters. It returns 0 for one that was never set.
func (db *database) counter(name string) (value int64, err error) {
	err = db.value("SELECT value FROM counters WHERE name = ?", &value, name)
	return value, err
}
