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
	if stmt, ok := db.statements[query]; ok {
		return stmt, nil
	}
	stmt, err := db.conn.PrepareContext(context.Background(), query)
	if err == nil {
		db.statements[query] = stmt
	}
	return stmt, err
}

// change runs a statement and reports whether it touched a row.
func (db *database) change(which statement, args ...any) (bool, error) {
	if db.records {
		db.steps = append(db.steps, step{Statement: which, Args: args})
	}
	return db.run(statements[which], args...)
}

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

func (db *database) exec(which statement, args ...any) error {
	_, err := db.change(which, args...)
	return err
}

// each scans every row of a query into dst, and calls visit after each.
func (db *database) each(query string, args, dst []any, visit func() error) error {
	stmt, err := db.prepared(query)
	if err != nil {
		return err
	}
	rows, err := stmt.Query(args...)
	if err != nil {
		return err
	}
	for err == nil && rows.Next() {
		if err = rows.Scan(dst...); err == nil && visit != nil {
			err = visit()
		}
	}
	return errors.Join(err, rows.Err(), rows.Close())
}

// value reads a query's single value.
func (db *database) value(query string, dst any) error {
	return db.each(query, nil, []any{dst}, nil)
}

func (db *database) close() (err error) {
	for _, stmt := range db.statements {
		err = errors.Join(err, stmt.Close())
	}
	return errors.Join(err, db.conn.Close())
}

// counter returns 0 for one that was never set.
func (db *database) counter(name string) (value int64, err error) {
	err = db.each("SELECT value FROM counters WHERE name = ?", []any{name}, []any{&value}, nil)
	return value, err
}
