declare const SwaggerUIBundle: import("swagger-ui-dist").SwaggerUIBundle;
