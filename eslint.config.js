import js from '@eslint/js';
import globals from 'globals';

export default [
  { ignores: ['bin/', 'client/js/xbroker.js'] }, // generated
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      eqeqeq: 'error',
      'no-var': 'error',
      'prefer-const': ['error', { destructuring: 'all' }],
      // One step to a statement.
      curly: ['error', 'multi-line'],
      'max-len': ['error', 120],
      'no-else-return': ['error', { allowElseIf: false }],
      'no-multi-assign': 'error',
      'no-nested-ternary': 'error',
      'no-return-assign': ['error', 'always'],
      'no-sequences': ['error', { allowInParentheses: false }],
      'no-unused-expressions': 'error',
      'no-void': 'error',
    },
  },
];
