package persistence

import (
	"database/sql"
	"sync"

	"github.com/xbroker/xbroker/qos"
)

// maxReaders bounds the connections that read beside the writer. Each has a cache of its own.
const maxReaders = 4

// readers run queries beside the writer, and see what it has committed.
// Their methods are safe for concurrent use.
type readers struct {
	pool *sql.DB

	mu         sync.Mutex
	statements map[string]*sql.Stmt
}

func openReaders(path string) (*readers, error) {
	pool, err := openPool(path, "_query_only=true&_mutex=no")
	if err != nil {
		return nil, err
	}
	pool.SetMaxOpenConns(maxReaders)
	pool.SetMaxIdleConns(maxReaders)
	return &readers{pool: pool, statements: make(map[string]*sql.Stmt)}, nil
}

func (r *readers) prepared(query string) (*sql.Stmt, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if stmt, found := r.statements[query]; found {
		return stmt, nil
	}
	stmt, err := r.pool.Prepare(query)
	if err != nil {
		return nil, err
	}
	r.statements[query] = stmt
	return stmt, nil
}

// each calls scan for every row of a query. SQLite cannot empty its write-ahead log meanwhile,
// so only the broker's start may run long queries.
func (r *readers) each(query string, args []any, scan func(*sql.Rows) error) error {
	stmt, err := r.prepared(query)
	if err == nil {
		err = eachRow(stmt, args, scan)
	}
	if err != nil {
		return qos.ErrStoreUnavailable.Errorf("the store cannot be read: %v", err)
	}
	return nil
}

// row reads the single row of a query.
func (r *readers) row(query string, dst ...any) error {
	return r.each(query, nil, func(rows *sql.Rows) error { return rows.Scan(dst...) })
}

// rowsAhead is how many rows wait between reading and visiting.
const rowsAhead = 256

// visitAll reads each row of a query with scan, and calls visit with it. The two run side by side,
// since the broker's start spends about as long on one as on the other.
func visitAll[T any](r *readers, query string, scan func(*sql.Rows) (T, error), visit func(T)) error {
	scanned := make(chan T, rowsAhead)
	var failure error
	go func() {
		defer close(scanned)
		failure = r.each(query, nil, func(rows *sql.Rows) error {
			row, err := scan(rows)
			if err != nil {
				return err
			}
			scanned <- row
			return nil
		})
	}()
	for row := range scanned {
		visit(row)
	}
	return failure
}

// close closes the statements too.
func (r *readers) close() error { return r.pool.Close() }
